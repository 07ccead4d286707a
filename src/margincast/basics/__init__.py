"""Arrays, typed fields and checks that know no finance."""
