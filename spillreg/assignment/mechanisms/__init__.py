"""The assignment mechanisms, behind the one interface of `base`. `choose` picks one."""
