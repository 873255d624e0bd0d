"""A worker: a Celery process that claims steps and watches over them, and a child that computes.

The child may be deep in a call into C at any time. So the parent, which never computes, renews
the lease, and enforces cancels and limits by killing the child. The child is reused from job to
job, because starting one costs a hundred times as much as a small solve.
"""
