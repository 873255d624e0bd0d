"""The queue: job records in Redis, the storage for their files, and the Celery worker that runs them."""
