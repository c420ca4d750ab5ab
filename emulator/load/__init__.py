"""The load test. `generator` and `user` run in processes of their own, since Locust patches the standard library."""
