// Seals and opens Fly and age tickets with the Go libraries that Fly and Mack use for it.
// This is neither project's own code: it checks our msgpack, ChaCha20-Poly1305 and age against
// theirs. The request is JSON on standard input.
package main

import (
	"bytes"
	"crypto/rand"
	"encoding/json"
	"io"
	"os"

	"filippo.io/age"
	"github.com/vmihailenco/msgpack/v5"
	"golang.org/x/crypto/chacha20poly1305"
)

const textCaveat = uint64(0x6d62726f6b657201)

type exchange struct {
	Identity, Recipient, Condition string
	SharedKey, Key, Ticket         []byte
}

type ageEnvelope struct {
	Type string `msgpack:"type"`
	Kid  string `msgpack:"kid"`
	Data []byte `msgpack:"data"`
}

type ageContents struct {
	Key       []byte `msgpack:"ck"`
	Predicate []byte `msgpack:"id"`
}

type flyContents struct {
	Key     []byte
	Caveats struct {
		Type uint64
		Body struct{ Text string }
	}
}

// main opens the ticket, and answers with its contents and with a new ticket that holds the same.
func main() {
	var x exchange
	check(json.NewDecoder(os.Stdin).Decode(&x))
	if x.SharedKey != nil {
		resealFly(&x)
	} else {
		resealAge(&x)
	}
	check(json.NewEncoder(os.Stdout).Encode(x))
}

func resealFly(x *exchange) {
	cipher := must(chacha20poly1305.New(x.SharedKey))
	var contents flyContents
	check(msgpack.Unmarshal(must(cipher.Open(nil, x.Ticket[:12], x.Ticket[12:], nil)), &contents))
	if contents.Caveats.Type != textCaveat {
		panic("not a text caveat")
	}
	x.Key, x.Condition = contents.Key, contents.Caveats.Body.Text

	var plain bytes.Buffer
	encoder := msgpack.NewEncoder(&plain)
	encoder.UseArrayEncodedStructs(true)
	encoder.UseCompactInts(true)
	check(encoder.Encode(contents))
	nonce := make([]byte, 12)
	rand.Read(nonce)
	x.Ticket = cipher.Seal(nonce, nonce, plain.Bytes(), nil)
}

func resealAge(x *exchange) {
	identity := must(age.ParseX25519Identity(x.Identity))
	var envelope ageEnvelope
	var contents ageContents
	check(msgpack.Unmarshal(x.Ticket, &envelope))
	plain := must(io.ReadAll(must(age.Decrypt(bytes.NewReader(envelope.Data), identity))))
	check(msgpack.Unmarshal(plain, &contents))
	x.Key, x.Condition = contents.Key, string(contents.Predicate)

	var sealed bytes.Buffer
	writer := must(age.Encrypt(&sealed, must(age.ParseX25519Recipient(x.Recipient))))
	must(writer.Write(must(msgpack.Marshal(contents))))
	check(writer.Close())
	envelope.Data = sealed.Bytes()
	x.Ticket = must(msgpack.Marshal(envelope))
}

func must[T any](value T, err error) T {
	check(err)
	return value
}

func check(err error) {
	if err != nil {
		panic(err)
	}
}
