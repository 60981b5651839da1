# From the repository's root: docker build --file deploy/Dockerfile --tag cairn .
FROM node:20-bookworm AS build
WORKDIR /opt/cairn
# The native addons take minutes to compile, so they get a layer that outlasts changes to the source.
COPY package.json package-lock.json ./
COPY scripts scripts
RUN CAIRN_SKIP_PREPARE=1 npm ci
COPY . .
RUN npm run build && CAIRN_SKIP_PREPARE=1 npm prune --omit=dev

FROM node:20-bookworm-slim
# For make-certificates.sh and for health checks.
RUN apt-get update \
    && apt-get install --yes --no-install-recommends curl openssl \
    && rm -rf /var/lib/apt/lists/*
COPY --from=build /opt/cairn/package.json /opt/cairn/
COPY --from=build /opt/cairn/node_modules /opt/cairn/node_modules
COPY --from=build /opt/cairn/dist /opt/cairn/dist
COPY --from=build /opt/cairn/deploy /opt/cairn/deploy
RUN ln -s /opt/cairn/dist/bin/cairn.js /usr/local/bin/cairn && install -d -o node -g node /data
USER node
WORKDIR /data
ENTRYPOINT ["cairn"]
CMD ["--help"]
