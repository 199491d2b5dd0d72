"""The store that several machines share: Redis, alone or under Sentinel or Cluster."""
