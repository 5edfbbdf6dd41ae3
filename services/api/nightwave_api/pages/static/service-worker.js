// Shows a page of our own when offline. No patient data is ever kept on the device.

const CACHE = "offline-1";
const KEPT = [
  "/offline",
  ...["app.css", "charts.css", "icon.svg"].map((name) => `/static/${name}`),
];

self.addEventListener("install", (event) => {
  event.waitUntil(caches.open(CACHE).then((cache) => cache.addAll(KEPT)));
});

self.addEventListener("fetch", (event) => {
  const path = new URL(event.request.url).pathname;
  const isPage = event.request.mode === "navigate" && !path.startsWith("/api/");
  if (isPage || KEPT.includes(path)) {
    event.respondWith(fetch(event.request).catch(() => caches.match(isPage ? "/offline" : path)));
  }
});
