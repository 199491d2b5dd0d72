// Command load puts one kind of load on one server, on loopback, and checks every answer.
//
// It speaks JSON lines: first a spec, then any number of orders, each answered by one result.
// A wrong answer from the server ends it.
package main

import (
	"encoding/json"
	"io"
	"log"
	"os"
	"runtime/debug"
)

type spec struct {
	Kind      string // fly, bare, box, logins, polls or replay
	Port      int
	Clients   int
	Tickets   int
	Exchanges []exchange
	SharedKey []byte  `json:"shared_key"`
	SMTPPort  int     `json:"smtp_port"`
	MailDelay float64 `json:"mail_delay"`
}

type order struct {
	Do      string
	Seconds float64
	Count   int
	Rate    float64 // Operations a second. Without it, as many as the server answers.
}

type workload interface {
	obey(order) result
}

func main() {
	log.SetFlags(0)
	debug.SetGCPercent(400)
	in, out := json.NewDecoder(os.Stdin), json.NewEncoder(os.Stdout)
	var wanted spec
	check(in.Decode(&wanted))
	work := prepare(wanted)
	check(out.Encode(result{}))
	for {
		var next order
		err := in.Decode(&next)
		if err == io.EOF {
			return
		}
		check(err)
		check(out.Encode(work.obey(next)))
	}
}

func prepare(s spec) workload {
	switch s.Kind {
	case "fly", "bare":
		return flyDischarges(s)
	case "box":
		return boxDischarges(s)
	case "logins":
		return newLogins(s)
	case "polls":
		return newPolls(s)
	case "replay":
		return newReplay(s)
	}
	log.Fatalf("unknown kind of load %q", s.Kind)
	return nil
}

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}

func must[T any](value T, err error) T {
	check(err)
	return value
}
