module interop

go 1.26.8

require (
	filippo.io/age v1.3.2
	github.com/vmihailenco/msgpack/v5 v5.4.1
	golang.org/x/crypto v0.55.0
	gopkg.in/macaroon.v2 v2.1.0
)

require (
	filippo.io/hpke v0.4.0 // indirect
	github.com/vmihailenco/tagparser/v2 v2.0.0 // indirect
	golang.org/x/sys v0.47.0 // indirect
)
