FROM python:3.11-slim AS build
WORKDIR /source
COPY pyproject.toml constraints.txt README.md ./
COPY stream_pricer stream_pricer
RUN python -m venv /opt/venv && /opt/venv/bin/pip install --no-cache-dir --constraint constraints.txt '.[msk]'

FROM python:3.11-slim
COPY --from=build /opt/venv /opt/venv
ENV PATH=/opt/venv/bin:$PATH
RUN useradd --uid 10001 pricer
USER 10001
WORKDIR /app
COPY deploy/stays.toml deploy/stays.toml
ENTRYPOINT ["stream-pricer"]
CMD ["--help"]
