# The --http address of every server, under a name that its certificate has.
- labels: { role: nameserver }
  targets: ["host1:7480", "host2:7480", "host3:7480"]
- labels: { role: filestore }
  targets: ["host1:7481", "host2:7481", "host3:7481", "host3:7482"]
- labels: { role: gateway }
  targets: ["host1:7491", "host2:7491", "host3:7491"]
