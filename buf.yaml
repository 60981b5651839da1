version: v2
modules:
  - path: proto
lint:
  use:
    - STANDARD
  except:
    # The services are named after the servers: FileStore and NameServer.
    - SERVICE_SUFFIX
breaking:
  use:
    - FILE
