// Package condition is the one condition that every benchmark ticket carries.
package condition

import (
	"errors"
	"net/http"
	"net/netip"
	"strings"

	"github.com/superfly/macaroon"
)

// Network holds for every address that the load claims in X-Forwarded-For.
const Network = "ip:10.0.0.0/8"

// Text is the broker's Fly caveat for a condition.
type Text struct{ Condition string }

func init()                                     { macaroon.RegisterCaveatType(&Text{}) }
func (*Text) CaveatType() macaroon.CaveatType   { return 0x6d62726f6b657201 }
func (*Text) Name() string                      { return "Text" }
func (*Text) Prohibits(_ macaroon.Access) error { return macaroon.ErrBadCaveat }

// Check decides an `ip:` condition for a request that came through a proxy.
func Check(condition string, request *http.Request) error {
	network, err := netip.ParsePrefix(strings.TrimPrefix(condition, "ip:"))
	if err != nil {
		return err
	}
	caller, err := netip.ParseAddr(request.Header.Get("X-Forwarded-For"))
	if err != nil {
		return err
	}
	if !network.Contains(caller) {
		return errors.New("the caller is outside the network")
	}
	return nil
}
