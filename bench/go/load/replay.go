package main

import (
	"bytes"
	"log"
)

// An exchange is a whole request, and what its answer must be.
type exchange struct {
	Request string
	Status  int
	Headers []string // Whole lines, among which the answer may have others.
	Body    string
}

// replay sends the spec's exchanges in turn, over and over.
type replay struct {
	meter
	requests [][]byte
}

func newReplay(s spec) *replay {
	made := &replay{meter: meter{spec: s}}
	for _, each := range s.Exchanges {
		made.requests = append(made.requests, []byte(each.Request))
	}
	return made
}

func (r *replay) obey(o order) result {
	return r.run(o, func(c *client, serial int) func() {
		next := serial % len(r.requests)
		got := c.ask(r.requests[next])
		return func() { r.Exchanges[next].verify(got) }
	})
}

func (e *exchange) verify(got answer) {
	if string(got.expect(e.Status).body) != e.Body {
		log.Fatalf("the answer has the wrong body: %.200s", got.body)
	}
	for _, line := range e.Headers {
		if !bytes.Contains(got.head, []byte("\n"+line+"\r\n")) {
			log.Fatalf("the answer lacks %q:\n%s", line, got.head)
		}
	}
}
