package main

import (
	"context"
	"crypto/rand"
	"encoding/base64"
	"encoding/json"
	"log"
	"strings"
	"time"

	"github.com/go-macaroon-bakery/macaroon-bakery/v3/bakery"
	"github.com/go-macaroon-bakery/macaroon-bakery/v3/bakery/checkers"
	fly "github.com/superfly/macaroon"
	"github.com/superfly/macaroon/tp"
	"gopkg.in/macaroon.v2"

	"bench/condition"
)

const senders = 10

// A ticket is the request for a discharge, and the first party's check of the answer.
type ticket struct {
	request []byte
	verify  func(answer)
}

type discharges struct {
	meter
	tickets []ticket
}

func (d *discharges) obey(o order) result {
	return d.run(o, func(c *client, serial int) func() {
		next := &d.tickets[serial%len(d.tickets)]
		got := c.ask(next.request)
		return func() { next.verify(got) }
	})
}

func flyDischarges(s spec) *discharges {
	made := &discharges{meter: meter{spec: s}}
	for i := range s.Tickets {
		asking, verifyDischarge := flyTicket(s, i, condition.Network)
		verify := func(got answer) { verifyDischarge(got.expect(201).body) }
		if s.Kind == "bare" {
			verify = verifyBare
		}
		made.tickets = append(made.tickets, ticket{asking, verify})
	}
	return made
}

func verifyBare(got answer) {
	if !strings.HasPrefix(string(got.expect(201).body), `{"discharge":`) {
		log.Fatalf("the bare handler answered %.200s", got.body)
	}
}

func flyTicket(s spec, visitor int, text string) (asking []byte, verify func(body []byte)) {
	location, key := "http://"+hostOf(s.Port), fly.NewSigningKey()
	root := must(fly.New([]byte("root"), "https://service.example", key))
	check(root.Add3P(s.SharedKey, location, &condition.Text{Condition: text}))
	body := must(json.Marshal(map[string][]byte{"ticket": must(root.ThirdPartyTicket(location))}))
	return request(s.Port, visitor, tp.InitPath, asJSON, string(body)), func(body []byte) {
		var got struct{ Discharge string }
		check(json.Unmarshal(body, &got))
		caveats := must(root.Verify(key, must(fly.Parse(got.Discharge)), nil))
		windows := fly.GetCaveats[*fly.ValidityWindow](caveats)
		if len(windows) != 1 || windows[0].NotAfter <= time.Now().Unix() {
			log.Fatalf("the discharge has no expiry in the future: %v", windows)
		}
	}
}

func boxDischarges(s spec) *discharges {
	var info struct{ PublicKey bakery.PublicKey }
	check(json.Unmarshal(fetch(s.Port, "/discharge/info"), &info))
	caveat := checkers.Caveat{Location: "http://" + hostOf(s.Port), Condition: condition.Network}
	locator := bakery.NewThirdPartyStore()
	locator.AddInfo(caveat.Location, bakery.ThirdPartyInfo{PublicKey: info.PublicKey, Version: bakery.Version2})
	var keys [senders]*bakery.KeyPair
	for i := range keys {
		keys[i] = bakery.MustGenerateKey()
	}
	made := &discharges{meter: meter{spec: s}}
	for i := range s.Tickets {
		key := []byte(rand.Text())
		root := must(bakery.NewMacaroon(key, []byte("root"), "", bakery.Version2, nil))
		check(root.AddCaveat(context.Background(), caveat, keys[i%senders], locator))
		form := "id64=" + base64.RawURLEncoding.EncodeToString(root.M().Caveats()[0].Id)
		made.tickets = append(made.tickets, ticket{
			request(s.Port, i, "/discharge", asForm, form),
			func(got answer) { verifyBox(root.M(), key, got.expect(200).body) },
		})
	}
	return made
}

func verifyBox(root *macaroon.Macaroon, key, body []byte) {
	var got struct{ Macaroon *bakery.Macaroon }
	check(json.Unmarshal(body, &got))
	discharge := got.Macaroon.M()
	discharge.Bind(root.Signature())
	caveats := must(root.VerifySignature(key, []*macaroon.Macaroon{discharge}))
	if len(caveats) != 1 {
		log.Fatalf("the discharge should carry an expiry alone: %q", caveats)
	}
	expiry := must(time.Parse(time.RFC3339Nano, strings.TrimPrefix(caveats[0], "time-before ")))
	if expiry.Before(time.Now()) {
		log.Fatalf("the discharge expired at %v", expiry)
	}
}
