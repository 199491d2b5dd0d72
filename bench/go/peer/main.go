// Command peer serves immediate discharges with superfly's or macaroon-bakery's own server.
// Like the broker, each checks the condition, adds an expiry and logs one line.
//
//	peer tp HOST:PORT SHARED_KEY
//	peer bakery HOST:PORT
package main

import (
	"context"
	"encoding/base64"
	"log"
	"net/http"
	"os"
	"time"

	"github.com/go-macaroon-bakery/macaroon-bakery/v3/bakery"
	"github.com/go-macaroon-bakery/macaroon-bakery/v3/bakery/checkers"
	"github.com/go-macaroon-bakery/macaroon-bakery/v3/httpbakery"
	"github.com/sirupsen/logrus"
	"github.com/superfly/macaroon"
	"github.com/superfly/macaroon/tp"

	"bench/condition"
)

const lifetime = 10 * time.Minute

func main() {
	mux, address := http.NewServeMux(), os.Args[2]
	if os.Args[1] == "tp" {
		mux.Handle(tp.InitPath, flyHandler("http://"+address, os.Args[3]))
	} else {
		bakeryDischarger().AddMuxHandlers(mux, "/")
	}
	log.Fatal(http.ListenAndServe(address, mux))
}

func flyHandler(location, sharedKey string) http.Handler {
	key, err := base64.StdEncoding.DecodeString(sharedKey)
	if err != nil {
		log.Fatal(err)
	}
	party := &tp.TP{Location: location, Key: key, Log: logrus.New()}
	return party.InitRequestMiddleware(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		caveats, _ := tp.CaveatsFromRequest(r)
		for _, caveat := range caveats {
			if text, ok := caveat.(*condition.Text); !ok || condition.Check(text.Condition, r) != nil {
				party.RespondError(w, r, http.StatusForbidden, "a condition fails")
				return
			}
		}
		now := time.Now()
		party.RespondDischarge(w, r, &macaroon.ValidityWindow{
			NotBefore: now.Add(-time.Minute).Unix(),
			NotAfter:  now.Add(lifetime).Unix(),
		})
	}))
}

func bakeryDischarger() *httpbakery.Discharger {
	check := func(_ context.Context, p httpbakery.ThirdPartyCaveatCheckerParams) ([]checkers.Caveat, error) {
		if err := condition.Check(string(p.Caveat.Condition), p.Request); err != nil {
			return nil, err
		}
		log.Println("discharge", p.Caveat.FirstPartyPublicKey, p.Request.Header.Get("X-Forwarded-For"))
		return []checkers.Caveat{checkers.TimeBeforeCaveat(time.Now().Add(lifetime))}, nil
	}
	return httpbakery.NewDischarger(httpbakery.DischargerParams{
		Key:      bakery.MustGenerateKey(),
		CheckerP: httpbakery.ThirdPartyCaveatCheckerPFunc(check),
	})
}
