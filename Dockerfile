# Two images: `agent` is all that an agent needs, and `full` has the other commands too.
# Any base with Python 3.11 or later and its venv module will do.
ARG BASE_IMAGE=python:3.11-slim

FROM ${BASE_IMAGE} AS installer
WORKDIR /build
# A pattern may match nothing, so these files are optional. With wheels, no index is used.
COPY Dockerfile constraints.tx[t] extra-requirements.tx[t] wheel[s] ./
RUN python3 -m venv /build/venv && touch constraints.txt extra-requirements.txt \
    && if ls ./*.whl >/dev/null 2>&1; then \
        printf '[install]\nno-index = true\nfind-links = /build\n' > venv/pip.conf; fi
ENV PIP_CONSTRAINT=/build/constraints.txt PIP_DISABLE_PIP_VERSION_CHECK=1 PIP_NO_CACHE_DIR=1

FROM installer AS agent-build
RUN venv/bin/pip install --quiet --target /opt/halfway \
    chardet daqp msgpack numpy prometheus-client pyzmq structlog uvloop
COPY agents /source/agents
COPY transport /source/transport
RUN python3 -m compileall -q /source && chmod -R a+rX /source

FROM ${BASE_IMAGE} AS agent
COPY --from=agent-build /opt/halfway /opt/halfway
COPY --from=agent-build /source /opt/halfway
ENV PYTHONPATH=/opt/halfway PYTHONSAFEPATH=1 PYTHONUNBUFFERED=1 HOME=/tmp
USER 10001:10001
CMD ["python3", "-m", "agents", "/agent/agent.json"]

FROM installer AS full-build
RUN venv/bin/pip install --quiet --target /opt/halfway -r extra-requirements.txt \
    chardet clarabel cloudpickle cvxpy daqp jinja2 matplotlib msgpack networkx numpy plotly \
    prometheus-client pyyaml pyzmq rich scipy structlog uvloop
COPY agents /source/agents
COPY halfway /source/halfway
COPY scenarios /source/scenarios
COPY transport /source/transport
RUN python3 -m compileall -q /source && chmod -R a+rX /source

FROM ${BASE_IMAGE} AS full
COPY --from=full-build /opt/halfway /opt/halfway
COPY --from=full-build /source /opt/halfway
ENV PYTHONPATH=/opt/halfway PYTHONSAFEPATH=1 PYTHONUNBUFFERED=1 HOME=/tmp
USER 10001:10001
CMD ["python3", "-m", "agents", "/agent/agent.json"]

# The last stage is what a plain `docker build` gives.
FROM agent
