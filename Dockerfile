# The image for a Kubernetes formation: bm, git and Claude Code. Build on it to add your projects' tools.
FROM rust:1.95-bookworm AS build
WORKDIR /source
COPY . .
RUN cargo install --profile dist --locked --path . --root /installed

FROM node:22-bookworm-slim
ARG AGENT=@anthropic-ai/claude-code@2.1.353
# Debian keeps only its latest versions, so a pinned one would soon fail to install.
# hadolint ignore=DL3008,DL3016
RUN apt-get update \
    && apt-get install --yes --no-install-recommends bubblewrap ca-certificates git openssh-client \
    && rm -rf /var/lib/apt/lists/* \
    && npm install --global "$AGENT" \
    && npm cache clean --force \
    && install --directory --owner 1000 --group 1000 /srv/bm
COPY --from=build /installed/bin/ /usr/local/bin/
USER 1000:1000
ENV HOME=/srv/bm
WORKDIR /srv/bm
ENTRYPOINT ["bm"]
