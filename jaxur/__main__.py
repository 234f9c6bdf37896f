from jaxur.cli import main

main()
