FROM python:3.11-slim-bookworm AS build
# PyPI's torch brings CUDA, which no service uses. An index with the CPU build saves gigabytes.
ARG PIP_EXTRA_INDEX_URL
WORKDIR /source
COPY pyproject.toml constraints.txt README.md LICENSE ./
COPY cli cli
COPY lab lab
COPY migrations migrations
COPY node node
COPY services services
COPY shared shared
RUN python -m venv /opt/nightwave \
    && /opt/nightwave/bin/pip install --no-cache-dir -c constraints.txt .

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
