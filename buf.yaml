version: v2
modules:
  - path: proto
lint:
  use:
    - STANDARD
  except:
    # The services are named after the servers: FileStore and NameServer.
    - SERVICE_SUFFIX
  ignore:
    # Its names are fixed by the standard.
    - proto/grpc
breaking:
  use:
    - FILE
