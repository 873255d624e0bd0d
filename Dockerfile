FROM python:3.12-slim

ENV PYTHONUNBUFFERED=1 PIP_NO_CACHE_DIR=1 PIP_DISABLE_PIP_VERSION_CHECK=1

# Dependencies first, so that a change of code does not install them again.
COPY requirements/run.txt /source/requirements/run.txt
RUN pip install --require-hashes --requirement /source/requirements/run.txt

COPY pyproject.toml README.md LICENSE /source/
COPY examples /source/examples
COPY solver /source/solver
COPY fracable /source/fracable
COPY worker /source/worker
COPY service /source/service
RUN pip install --no-deps /source

RUN useradd --create-home --uid 10001 fracable && install -d -o fracable -g fracable /data
USER 10001
WORKDIR /data
ENV FRACABLE_DATA_DIR=/data
VOLUME /data
EXPOSE 8000

# Refuses to start without FRACABLE_API_KEYS or FRACABLE_ALLOW_OPEN_ACCESS.
CMD ["fracable", "serve", "--host", "0.0.0.0"]
