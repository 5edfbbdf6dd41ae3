#let data = json(bytes(sys.inputs.data))
#let quiet(body) = text(fill: rgb("#5b6778"), size: 8pt, body)
#let rule = 0.5pt + rgb("#dfe4ec")

#set document(title: data.title)
#set text(font: ("Noto Sans", "Noto Sans CJK JP"), size: 9pt, fill: rgb("#1b2433"), ligatures: false)
#set page(
  paper: "a4",
  margin: (x: 18mm, top: 16mm, bottom: 24mm),
  footer: context quiet(grid(
    columns: (1fr, auto),
    gutter: 12pt,
    [#data.patient \ #data.footer],
    counter(page).display("1 / 1", both: true),
  )),
)
#show heading: set text(size: 10.5pt)

#let figures(rows) = table(
  columns: (auto, auto, 1fr),
  align: (left, right, left),
  stroke: (x: none, y: rule),
  inset: (left: 0pt, right: 6pt, y: 4.2pt),
  ..rows.map(row => (row.at(0), strong(row.at(1)), quiet(row.at(2)))).flatten(),
)

#quiet[#data.clinic #h(1fr) Sleep report]
#block(above: 10pt, below: 8pt, text(size: 17pt, weight: "bold", data.patient))
#text(size: 11pt, data.title)
#line(length: 100%, stroke: rule)
#grid(
  columns: (auto, 1fr, auto, 1fr),
  column-gutter: 10pt,
  row-gutter: 7pt,
  ..data.facts.map(fact => (quiet(fact.at(0)), fact.at(1))).flatten(),
)
#for notice in data.notices {
  block(width: 100%, fill: rgb("#fdf3e1"), inset: 6pt, radius: 3pt, above: 6pt, below: 6pt, notice)
}
#v(6pt)
#image(bytes(data.hypnogram), format: "svg", width: 100%, alt: "Hypnogram")
#v(4pt)
#grid(
  columns: (1fr, 1fr),
  gutter: 16pt,
  [
    = Breathing
    #figures(data.breathing)
    = How far to trust it
    #data.model

    #quiet(data.caveat)
  ],
  [
    = Sleep
    #figures(data.sleep)
  ],
)
#if data.comments.len() > 0 [
  = Comments
  #for (who, words) in data.comments [
    #block(below: 5pt, sticky: true, quiet(who))
    #words

  ]
]
#v(6pt)
#block(width: 100%, stroke: rule, inset: 8pt, radius: 3pt, breakable: false, strong(data.signature))
