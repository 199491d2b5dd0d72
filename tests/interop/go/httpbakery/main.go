// Command httpbakery is a first party and a holder in one, both made of macaroon-bakery's parts.
//
//	httpbakery LOCATION CONDITION [VERSION]
//
// It prints any page to open and then, once the bakery has allowed the request, what was declared.
// VERSION replaces the protocol version that the third party advertises.
package main

import (
	"context"
	"encoding/json"
	"fmt"
	"log"
	"net/url"
	"os"
	"strconv"
	"time"

	"github.com/go-macaroon-bakery/macaroon-bakery/v3/bakery"
	"github.com/go-macaroon-bakery/macaroon-bakery/v3/bakery/checkers"
	"github.com/go-macaroon-bakery/macaroon-bakery/v3/httpbakery"
)

func main() {
	location, condition := os.Args[1], os.Args[2]
	ctx, cancel := context.WithTimeout(context.Background(), time.Minute)
	defer cancel()

	info := must(httpbakery.ThirdPartyInfoForLocation(ctx, nil, location))
	if len(os.Args) > 3 {
		info.Version = bakery.Version(must(strconv.Atoi(os.Args[3])))
	}
	locator := bakery.NewThirdPartyStore()
	locator.AddInfo(location, info)
	service := bakery.New(bakery.BakeryParams{Key: bakery.MustGenerateKey(), Locator: locator})
	read := bakery.Op{Entity: "files", Action: "read"}
	caveats := []checkers.Caveat{{Location: location, Condition: condition}}
	macaroon := must(service.Oven.NewMacaroon(ctx, bakery.LatestVersion, caveats, read))

	client := httpbakery.NewClient()
	client.AddInteractor(httpbakery.WebBrowserInteractor{OpenWebBrowser: func(page *url.URL) error {
		fmt.Println(page)
		return nil
	}})
	bundle := must(client.DischargeAll(ctx, macaroon))

	must(service.Checker.Auth(bundle).Allow(ctx, read))
	namespace := service.Checker.Namespace()
	if _, expires := checkers.MacaroonsExpiryTime(namespace, bundle); !expires {
		log.Fatal("the discharge does not expire")
	}
	fmt.Println(string(must(json.Marshal(checkers.InferDeclared(namespace, bundle)))))
}

func must[T any](value T, err error) T {
	if err != nil {
		log.Fatal(err)
	}
	return value
}
