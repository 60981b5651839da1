- labels: { role: nameserver }
  targets: ["nameserver1:7480", "nameserver2:7480"]
- labels: { role: filestore }
  targets: ["store1:7480", "store2:7480", "store3:7480", "store4:7480"]
- labels: { role: gateway }
  targets: ["gateway:7480"]
