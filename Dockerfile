FROM python:3.11-slim AS build
WORKDIR /source
COPY pyproject.toml constraints.txt README.md LICENSE ./
COPY broker broker
COPY templates templates
RUN python -m venv /opt/broker \
 && /opt/broker/bin/pip install --no-cache-dir --constraint constraints.txt .

FROM python:3.11-slim
RUN useradd --uid 10001 --no-create-home --shell /usr/sbin/nologin broker \
 && install -d -o broker -m 0700 /data
COPY --from=build /opt/broker /opt/broker
ENV PATH=/opt/broker/bin:$PATH
ENV BROKER_LISTEN_IP=0.0.0.0
ENV BROKER_STATE_DIR=/data
USER 10001
WORKDIR /data
VOLUME /data
EXPOSE 3333
HEALTHCHECK --interval=10s --timeout=5s --start-period=30s \
  CMD ["python", "-c", "import http.client, os; c = http.client.HTTPConnection('127.0.0.1', int(os.getenv('BROKER_LISTEN_PORT') or os.getenv('PORT') or 3333), timeout=4); c.request('GET', '/readyz'); raise SystemExit(c.getresponse().status != 200)"]
ENTRYPOINT ["broker"]
CMD ["serve"]
