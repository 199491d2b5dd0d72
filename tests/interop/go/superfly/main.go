// Command superfly puts github.com/superfly/macaroon on the command line.
//
//	mint CAVEATS                      a new token
//	attenuate TOKEN CAVEATS           the token with more caveats
//	require TOKEN LOCATION CAVEATS    the token with a third-party caveat
//	read-ticket TOKEN LOCATION        the caveats in its ticket
//	prove TOKEN LOCATION CAVEATS      a proof for that ticket, bound to the token
//	discharge TOKEN LOCATION KEY      a bound discharge that is no proof, under a base64 key
//	verify HEADER                     the caveats that are left to clear
//	fetch HEADER [LOCATION AUTH]      any page to open, then the header with its discharges
//	serve                             see serve.go
//
// CAVEATS is the library's own JSON. ROOT_KEY and SHARED_KEY are in the environment.
package main

import (
	"context"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"log"
	"os"
	"time"

	"github.com/superfly/macaroon"
	_ "github.com/superfly/macaroon/auth"
	_ "github.com/superfly/macaroon/flyio"
	"github.com/superfly/macaroon/tp"
)

const firstParty = "https://files.test"

var (
	rootKey   = macaroon.SigningKey(os.Getenv("ROOT_KEY"))
	sharedKey = macaroon.EncryptionKey(os.Getenv("SHARED_KEY"))
)

// Text is the broker's caveat type: a condition in a ticket, or a text caveat in a token.
type Text struct{ Text string }

func init()                                   { macaroon.RegisterCaveatType(&Text{}) }
func (*Text) CaveatType() macaroon.CaveatType { return 0x6d62726f6b657201 }
func (*Text) Name() string                    { return "Text" }
func (*Text) Prohibits(macaroon.Access) error { return macaroon.ErrBadCaveat }

func main() {
	switch command, args := os.Args[1], os.Args[2:]; command {
	case "mint":
		emit(must(macaroon.New([]byte("an id"), firstParty, rootKey)), caveats(args[0])...)
	case "attenuate":
		emit(decode(args[0]), caveats(args[1])...)
	case "require":
		emit(decode(args[0]), must(macaroon.NewCaveat3P(sharedKey, args[1], caveats(args[2])...)))
	case "read-ticket":
		conditions, _ := open(decode(args[0]), args[1])
		show(macaroon.NewCaveatSet(conditions...))
	case "prove":
		root := decode(args[0])
		_, proof := open(root, args[1])
		check(proof.BindToParentMacaroon(root))
		emit(proof, caveats(args[2])...)
	case "discharge":
		root, key := decode(args[0]), must(base64.StdEncoding.DecodeString(args[2]))
		discharge := must(macaroon.New(must(root.ThirdPartyTicket(args[1])), args[1], key))
		check(discharge.BindToParentMacaroon(root))
		emit(discharge)
	case "verify":
		verify(args[0])
	case "fetch":
		fetch(args[0], args[1:])
	case "serve":
		serve()
	default:
		log.Fatal("unknown command ", command)
	}
}

func open(root *macaroon.Macaroon, location string) ([]macaroon.Caveat, *macaroon.Macaroon) {
	ticket := must(root.ThirdPartyTicket(location))
	conditions, proof, err := macaroon.DischargeTicket(sharedKey, location, ticket)
	check(err)
	return conditions, proof
}

// now is a request of which only the time is known.
type now struct{}

func (now) Now() time.Time  { return time.Now() }
func (now) Validate() error { return nil }

func verify(header string) {
	root, discharges, err := macaroon.ParsePermissionAndDischargeTokens(header, firstParty)
	check(err)
	left := must(must(macaroon.Decode(root)).Verify(rootKey, discharges, nil))
	for _, window := range macaroon.GetCaveats[*macaroon.ValidityWindow](left) {
		check(window.Prohibits(now{}))
	}
	show(left)
}

func fetch(header string, credentials []string) {
	options := []tp.ClientOption{
		tp.WithUserURLCallback(func(_ context.Context, url string) error {
			fmt.Println(url)
			return nil
		}),
		tp.WithPollingBackoff(func(time.Duration) time.Duration { return 20 * time.Millisecond }),
	}
	if len(credentials) == 2 {
		options = append(options, tp.WithAuthentication(credentials[0], credentials[1]))
	}
	ctx, cancel := context.WithTimeout(context.Background(), time.Minute)
	defer cancel()
	fmt.Println(must(tp.NewClient(firstParty, options...).FetchDischargeTokens(ctx, header)))
}

func decode(token string) *macaroon.Macaroon {
	return must(macaroon.Decode(must(macaroon.Parse(token))[0]))
}

func caveats(text string) []macaroon.Caveat {
	var set macaroon.CaveatSet
	check(json.Unmarshal([]byte(text), &set))
	return set.Caveats
}

func emit(token *macaroon.Macaroon, added ...macaroon.Caveat) {
	check(token.Add(added...))
	fmt.Println(must(token.String()))
}

func show(set *macaroon.CaveatSet) {
	check(json.NewEncoder(os.Stdout).Encode(set))
}

func must[T any](value T, err error) T {
	check(err)
	return value
}

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}
