from fake_bench import bench_fixture  # noqa: F401
