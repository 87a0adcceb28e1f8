import gc


def pytest_collection_finish():
    """Keep the collector from walking the libraries and the collected tests over and over."""
    gc.collect()
    gc.freeze()
    gc.set_threshold(20_000)
