"""The papers' Monte Carlo tables. Start it with `defactor replicate`."""

from defactor.replication.jobs import attach

replication = attach(config)


localrules:
    compare,
    summarise,


rule compare:
    """Set the simulated cells beside the published ones."""
    input:
        expand("results/replication/summaries/{paper}.csv", paper=replication.schedule.papers),
    output:
        table="results/replication/cells.csv",
        page="results/replication/report.html",
    resources:
        mem_mb=1000,
        runtime=15,
    run:
        replication.compare(input, output.table, output.page)


rule summarise:
    """Reduce one paper's replications to its cells."""
    input:
        lambda wildcards: replication.schedule.shards_of(wildcards.paper),
    output:
        "results/replication/summaries/{paper}.csv",
    resources:
        mem_mb=2000,
        runtime=30,
    run:
        replication.summarise(wildcards.paper, output[0])


rule shard:
    """Run replications start to stop - 1 of one experiment, in a process of their own."""
    output:
        r"results/replication/shards/seed{seed,\d+}/{code}/{experiment}/{start,\d+}-{stop,\d+}.nc",
    threads: 1
    resources:
        mem_mb=1000,
        runtime=60,
    run:
        replication.shard(wildcards, output[0])
