"""Files for hubverse forecast hubs: a hub's rules, their match with the data, and the submission."""
