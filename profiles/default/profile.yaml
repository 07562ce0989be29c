cores: all
# Jobs run in this process: starting Python for each would cost more than most stages do.
force-use-threads: true
# The ILP scheduler's subprocess can inherit an HDF5 file lock.
scheduler: greedy
keep-going: true
# Results are written whole and verified by checksum, and defactor holds a lock that dies with its
# owner. Snakemake's own markers and lock would only block the run that follows a crash.
ignore-incomplete: true
nolock: true
max-checksum-file-size: 0
# The key files say what is due; Snakemake's own records could only add needless jobs.
rerun-triggers: [mtime]
