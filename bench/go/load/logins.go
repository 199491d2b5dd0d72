package main

import (
	"crypto"
	"crypto/rsa"
	"crypto/sha256"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"log"
	"math/big"
	"net/url"
	"strings"
	"time"
)

const site = "https://site.example"

var authQuery = url.Values{
	"client_id":     {site},
	"redirect_uri":  {site + "/callback"},
	"response_type": {"id_token"},
	"response_mode": {"form_post"},
	"scope":         {"openid email"},
}.Encode()

// logins acts as browsers do: ask for the page, open the mail's link, get the token's form.
type logins struct {
	meter
	sink *sink
	keys map[string]*rsa.PublicKey
}

func newLogins(s spec) *logins {
	var set struct{ Keys []struct{ Kid, N, E string } }
	check(json.Unmarshal(fetch(s.Port, "/keys.json"), &set))
	keys := map[string]*rsa.PublicKey{}
	for _, key := range set.Keys {
		n, e := new(big.Int).SetBytes(decode(key.N)), new(big.Int).SetBytes(decode(key.E))
		keys[key.Kid] = &rsa.PublicKey{N: n, E: int(e.Int64())}
	}
	return &logins{meter{spec: s}, newSink(s), keys}
}

func (l *logins) obey(o order) result {
	if o.Do == "abandon" {
		return l.run(o, l.abandon)
	}
	return l.run(o, l.complete)
}

func addressOf(serial int) string { return fmt.Sprintf("user%d@bench.example", serial) }
func nonceOf(serial int) string   { return fmt.Sprintf("%022d", serial) }

func (l *logins) begin(c *client, serial int, headers string) (page answer, mail string) {
	address, nonce := addressOf(serial), nonceOf(serial)
	target := "/auth?" + authQuery + "&nonce=" + nonce + "&login_hint=" + url.QueryEscape(address)
	page = c.ask(request(l.Port, serial, target, headers, "")).expect(200)
	return page, l.sink.take(address)
}

// abandon leaves a login pending. JSON mode stores the same records sooner.
func (l *logins) abandon(c *client, serial int) func() {
	l.begin(c, serial, "Accept: application/json\r\n")
	return func() {}
}

func (l *logins) complete(c *client, serial int) func() {
	const browser = "Accept: text/html\r\nAccept-Language: en-GB,en;q=0.9\r\n"
	page, mail := l.begin(c, serial, browser)
	link := "/confirm?" + between(mail, "/confirm?", "\r\n")
	cookies := "Cookie: " + strings.Join(page.cookies, "; ") + "\r\n"
	last := c.ask(request(l.Port, serial, link, browser+cookies, "")).expect(200)
	return func() { l.verify(between(string(last.body), `name="id_token" value="`, `"`), serial) }
}

func (l *logins) verify(token string, serial int) {
	var header struct{ Alg, Kid string }
	var claims struct {
		Iss, Aud, Email, Nonce string
		Exp                    int64
	}
	parts := strings.Split(token, ".")
	check(json.Unmarshal(decode(parts[0]), &header))
	check(json.Unmarshal(decode(parts[1]), &claims))
	if header.Alg != "RS256" || l.keys[header.Kid] == nil {
		log.Fatalf("the token is not signed with a published RSA key: %+v", header)
	}
	digest := sha256.Sum256([]byte(parts[0] + "." + parts[1]))
	check(rsa.VerifyPKCS1v15(l.keys[header.Kid], crypto.SHA256, digest[:], decode(parts[2])))
	if claims.Iss != "http://"+hostOf(l.Port) || claims.Aud != site || claims.Exp <= time.Now().Unix() ||
		claims.Email != addressOf(serial) || claims.Nonce != nonceOf(serial) {
		log.Fatalf("login %d got the wrong claims: %+v", serial, claims)
	}
}

func decode(text string) []byte { return must(base64.RawURLEncoding.DecodeString(text)) }
