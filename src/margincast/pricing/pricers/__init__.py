"""Each pricer nets and tabulates all the claims of one kind. None knows a trade or SIMM."""
