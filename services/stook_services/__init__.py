"""The command line, the gRPC service and the Ray workers. Private."""
