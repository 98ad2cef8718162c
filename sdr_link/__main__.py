from sdr_link.cli import main

main()
