version: v2
clean: true
plugins:
  - local: protoc-gen-es
    out: proto/gen
    opt:
      - target=ts
      - import_extension=js
  - local: [node, scripts/generate-codecs.js]
    out: proto/gen
    strategy: all
    opt: target=ts
