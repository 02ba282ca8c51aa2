# An image with the Debian package, for a host or a router. Its context is the directory that
# scripts/package fills. docs/container.md has the commands, and the capabilities that each mode needs.

# It must be the release of Debian on which the package was built.
ARG BASE=debian:12-slim
FROM $BASE

RUN --mount=type=bind,target=/packages \
    apt-get update && \
    apt-get install --yes --no-install-recommends /packages/surplus_*.deb && \
    apt-get clean && \
    rm -r /var/lib/apt/lists/*

ENTRYPOINT ["/usr/bin/surplus"]
CMD ["run", "--config", "/etc/surplus/surplus.conf"]
