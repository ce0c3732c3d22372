"""NATS JetStream: the record of each analysis, the work queues and the coordinators' lease."""
