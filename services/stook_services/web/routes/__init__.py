"""The JSON API. A route's `operation_id` is its action in the audit log."""
