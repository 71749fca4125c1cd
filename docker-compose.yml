# Servers for trying xcache and for its tests. They have no passwords, so they are published on loopback only.
#
#   docker compose up -d
#   REDIS_URL=redis://127.0.0.1:6379 MEMCACHED_URL=127.0.0.1:11211 MONGODB_URL=mongodb://127.0.0.1:27017/xcache npm test
services:
  redis:
    image: redis:7-alpine
    command: ["redis-server", "--save", "", "--maxmemory", "256mb", "--maxmemory-policy", "allkeys-lru"]
    ports: ["127.0.0.1:6379:6379"]
  memcached:
    image: memcached:1.6-alpine
    command: ["memcached", "-m", "256"]
    ports: ["127.0.0.1:11211:11211"]
  mongodb:
    image: mongo:8.0
    ports: ["127.0.0.1:27017:27017"]
