// A first party and a holder in one: it seals a ticket, fetches the discharge and verifies it with
// gopkg.in/macaroon.v2, the library under macaroon-bakery. The HTTP calls are our own.
//
//	holder fly|bakery LOCATION CONDITION
//
// It prints the page to open, if there is one, and then the discharge's caveats.
package main

import (
	"bytes"
	"crypto/rand"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"log"
	"net/http"
	"net/url"
	"os"
	"slices"

	"golang.org/x/crypto/nacl/box"
	"gopkg.in/macaroon.v2"
)

func main() {
	protocol, location, condition := os.Args[1], os.Args[2], os.Args[3]
	rootKey, caveatKey := random(32), random(24)
	ticket := seal(location, caveatKey, condition)
	root := must(macaroon.New(rootKey, []byte("an id"), "files", macaroon.V2))
	check(root.AddThirdPartyCaveat(caveatKey, ticket, location))

	fetch := map[string]func(string, []byte) *macaroon.Macaroon{"fly": byFly, "bakery": byBakery}
	discharge := fetch[protocol](location, ticket)
	discharge.Bind(root.Signature())

	for _, caveat := range must(root.VerifySignature(rootKey, []*macaroon.Macaroon{discharge})) {
		fmt.Println(caveat)
	}
}

// seal makes a version 2 box ticket from an anonymous sender.
func seal(location string, key []byte, condition string) []byte {
	var info struct{ PublicKey []byte }
	read(must(http.Get(location+"/discharge/info")), &info)
	public, private, err := box.GenerateKey(rand.Reader)
	check(err)
	nonce := [24]byte(random(24))
	head := slices.Concat([]byte{2}, info.PublicKey[:4], public[:], nonce[:])
	contents := slices.Concat([]byte{2, byte(len(key))}, key, []byte(condition))
	return box.Seal(head, contents, &nonce, (*[32]byte)(info.PublicKey), private)
}

func byFly(location string, ticket []byte) *macaroon.Macaroon {
	var reply struct {
		Discharge, Error string
		PollURL          string `json:"poll_url"`
		Interactive      *struct {
			PollURL string `json:"poll_url"`
			UserURL string `json:"user_url"`
		} `json:"user_interactive"`
	}
	body := bytes.NewReader(must(json.Marshal(map[string][]byte{"ticket": ticket})))
	read(must(http.Post(location+"/.well-known/macfly/3p", "application/json", body)), &reply)
	if reply.Interactive != nil {
		fmt.Println(reply.Interactive.UserURL)
		reply.PollURL = reply.Interactive.PollURL
	}
	for reply.Discharge == "" && reply.Error == "" {
		poll := must(http.NewRequest("GET", reply.PollURL, nil))
		poll.Header.Set("Prefer", "wait=30")
		read(must(http.DefaultClient.Do(poll)), &reply)
	}
	if reply.Error != "" {
		log.Fatal(reply.Error)
	}
	discharge := new(macaroon.Macaroon)
	check(discharge.UnmarshalBinary(must(macaroon.Base64Decode([]byte(reply.Discharge)))))
	return discharge
}

func byBakery(location string, ticket []byte) *macaroon.Macaroon {
	var reply struct {
		Macaroon      *macaroon.Macaroon
		Code, Message string
		Info          struct {
			InteractionMethods map[string]struct{ VisitURL, WaitTokenURL string }
		}
		Kind    string
		Token64 []byte
	}
	form := url.Values{"id64": {base64.RawURLEncoding.EncodeToString(ticket)}}
	read(must(http.PostForm(location+"/discharge", form)), &reply)
	if reply.Code == "interaction required" {
		method := reply.Info.InteractionMethods["browser-window"]
		fmt.Println(method.VisitURL)
		read(must(http.Get(method.WaitTokenURL)), &reply)
	}
	if reply.Token64 != nil {
		form.Set("token", string(reply.Token64))
		form.Set("token-kind", reply.Kind)
		read(must(http.PostForm(location+"/discharge", form)), &reply)
	}
	if reply.Macaroon == nil {
		log.Fatal(reply.Message)
	}
	return reply.Macaroon
}

func read(response *http.Response, into any) {
	defer response.Body.Close()
	if response.StatusCode != http.StatusAccepted {
		check(json.NewDecoder(response.Body).Decode(into))
	}
}

func random(size int) []byte {
	data := make([]byte, size)
	must(rand.Read(data))
	return data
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
