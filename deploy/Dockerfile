# From the root of the repository: docker build --file deploy/Dockerfile --tag stook:0.2.0 .
# The one image serves every role, the Ray nodes and NATS.
FROM python:3.11-slim-bookworm AS build
RUN pip install --no-cache-dir uv==0.13.15
WORKDIR /source
COPY pyproject.toml uv.lock README.md LICENSE ./
COPY shared shared
COPY services services
ENV UV_PROJECT_ENVIRONMENT=/opt/stook
RUN uv sync --frozen --no-default-groups --no-editable --compile-bytecode

FROM python:3.11-slim-bookworm
# Without ray_bootstrap_config.yaml, a Ray head asks the clouds' metadata addresses where it is running.
# KubeRay may start Ray in a login shell, which resets PATH: hence the link.
RUN useradd --uid 10001 --user-group --create-home stook \
    && echo '{}' > /home/stook/ray_bootstrap_config.yaml \
    && install --directory --owner stook --group stook /var/lib/stook \
    && ln --symbolic /opt/stook/bin/ray /usr/local/bin/ray
COPY --from=build /opt/stook /opt/stook
ENV PATH=/opt/stook/bin:$PATH
ENV HOME=/home/stook
ENV RAY_USAGE_STATS_ENABLED=0
ENV RAY_USAGE_STATS_REPORT_URL=http://127.0.0.1:9/
# The server refuses this address until it is given TLS and tokens.
ENV STOOK_LISTEN=0.0.0.0:50051
ENV STOOK_METRICS=0.0.0.0:9100
ENV STOOK_STATE=/var/lib/stook
USER 10001:10001
WORKDIR /var/lib/stook
EXPOSE 50051 8750 9100
CMD ["stook", "serve"]
