FROM python:3.11-slim-bookworm AS build
ARG PIP_EXTRA_INDEX_URL
# PyPI's torch brings gigabytes of CUDA, which no service uses. An empty value asks for that build.
ARG TORCH_INDEX_URL=https://download.pytorch.org/whl/cpu
ENV PATH=/opt/nightwave/bin:$PATH
WORKDIR /source
COPY constraints.txt ./
RUN python -m venv /opt/nightwave
# pip's own time limit counts for each address, and not for looking up the name.
RUN [ -n "$TORCH_INDEX_URL" ] || exit 0; \
    build="$(sed -n 's/^torch==//p' constraints.txt)+cpu"; \
    offered=$(timeout 15 python -m pip index versions torch \
        --index-url "$TORCH_INDEX_URL" --retries=0 --timeout=5 2>/dev/null); \
    case "${offered%%INSTALLED*}" in *"$build"*) \
        python -m pip install --no-cache-dir --no-deps "torch==$build" \
            --index-url "$TORCH_INDEX_URL" --retries=1 --timeout=15 && exit 0;; \
    esac; \
    echo "PyTorch's CPU build could not be had from $TORCH_INDEX_URL." \
        "Taking pip's usual build, which may bring 3 GB of CUDA." >&2
COPY pyproject.toml README.md LICENSE ./
COPY cli cli
COPY lab lab
COPY migrations migrations
COPY node node
COPY services services
COPY shared shared
RUN python -m pip install --no-cache-dir -c constraints.txt .

FROM python:3.11-slim-bookworm
# A new volume takes its owner from the folder that it is mounted on.
RUN groupadd --gid 10001 nightwave \
    && useradd --no-log-init --uid 10001 --gid 10001 --home-dir /data nightwave \
    && install -d -o 10001 -g 10001 -m 700 /data /broker \
    && install -d -o 10001 -g 10001 -m 711 /secrets
COPY --from=build /opt/nightwave /opt/nightwave
ENV PATH=/opt/nightwave/bin:$PATH \
    PYTHONUNBUFFERED=1 \
    OMP_NUM_THREADS=1 \
    NIGHTWAVE_DATA_DIR=/data \
    NIGHTWAVE_HOST=0.0.0.0 \
    NIGHTWAVE_PORT=8000 \
    NIGHTWAVE_OPS_HOST=0.0.0.0 \
    NIGHTWAVE_OPS_PORT=9100
USER 10001:10001
WORKDIR /data
EXPOSE 8000 9100
CMD ["nightwave", "serve", "api"]
