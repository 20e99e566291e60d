from jaxrail.cli import main

main()
