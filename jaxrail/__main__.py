from jaxrail.cli import run

run()
