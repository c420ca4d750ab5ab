FROM python:3.11-slim

WORKDIR /src
COPY pyproject.toml README.md ./
COPY common common
COPY bs_server bs_server
COPY ue_client ue_client
COPY emulator emulator
COPY mlcf_link mlcf_link
COPY _mlcf_compat _mlcf_compat
RUN pip install --no-cache-dir . \
    && useradd --create-home --uid 10001 mlcf \
    && install -d -o mlcf -g mlcf /data

USER mlcf
WORKDIR /home/mlcf
ENV MLCF_DATA_DIR=/data PYTHONUNBUFFERED=1
EXPOSE 8000
CMD ["mlcf", "serve", "--host", "0.0.0.0"]
