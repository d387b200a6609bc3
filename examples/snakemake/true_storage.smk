# Solves a prepared network again with its pumped storage on true curves.
# The extension gets an environment of its own, so the workflow may pin other versions of PyPSA.
rule true_storage:
    input:
        network="results/networks/{name}.nc",
    output:
        network="results/true_storage/{name}/network.nc",
        summary="results/true_storage/{name}/summary.json",
        report="results/true_storage/{name}/report.html",
    params:
        folder=lambda wildcards, output: str(output.report).rpartition("/")[0],
    conda:
        "true_storage.yaml"
    shell:
        "pypsa-storage run {input.network:q} --out {params.folder:q} --overwrite"
