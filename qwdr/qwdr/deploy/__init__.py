"""Files that run qwdr elsewhere: in containers, and on a broker with accounts."""
