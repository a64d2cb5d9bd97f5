"""What Halfway is compared with. Each runs as `python -m MODULE WORK FOLDER`.

They import nothing of Halfway, so that they also run in the peers' environment.
"""
