package main

import (
	"encoding/json"
	"log"
	"net/url"
	"regexp"
	"sync"
	"time"
)

var mailedCode = regexp.MustCompile(`(?m)^\w{6} \w{6}\r$`)

// A flow is a discharge that waits for an approver.
type flow struct {
	poll, approval []byte
	verify         func(body []byte)
	ended          chan outcome
}

type outcome struct {
	at   time.Time
	body []byte
}

// polls takes three orders in turn: start the flows, hold a poll for each, decide some of them.
type polls struct {
	meter
	sink  *sink
	flows []flow
}

func newPolls(s spec) *polls {
	return &polls{meter{spec: s}, newSink(s), make([]flow, s.Tickets)}
}

func (p *polls) obey(o order) result {
	switch o.Do {
	case "start":
		return p.run(order{Count: len(p.flows)}, p.start)
	case "hold":
		for i := range p.flows {
			go p.flows[i].hold(dial(p.Port))
			if i%50 == 0 {
				fetch(p.Port, "/keys.json") // Keeps in step with the server, or its backlog overflows.
			}
		}
		return result{Count: len(p.flows)}
	}
	return p.decide(o)
}

func (p *polls) start(c *client, serial int) func() {
	asking, verify := flyTicket(p.spec, serial, "approval="+addressOf(serial))
	var got struct {
		PollURL string `json:"poll_url"`
	}
	check(json.Unmarshal(c.ask(asking).expect(201).body, &got))
	mail := p.sink.take(addressOf(serial))
	page := between(mail, "\r\nhttp://"+hostOf(p.Port), "\r\n")
	form := url.Values{"decision": {"approve"}, "code": {mailedCode.FindString(mail)}}
	p.flows[serial] = flow{
		poll:     request(p.Port, serial, must(url.Parse(got.PollURL)).Path, "Prefer: wait=30\r\n", ""),
		approval: request(p.Port, serial, page, asForm, form.Encode()),
		verify:   verify,
		ended:    make(chan outcome, 1),
	}
	return func() {}
}

func (f *flow) hold(c *client) {
	got := c.ask(f.poll)
	for got.status == 202 {
		got = c.ask(f.poll)
	}
	f.ended <- outcome{time.Now(), got.expect(200).body}
}

// decide approves flows at an even pace, however slow the server is. A latency runs from the
// moment the approver was due to press the button until the holder has the discharge.
func (p *polls) decide(o order) result {
	var group sync.WaitGroup
	start, cpu, latencies := time.Now(), cpuTime(), make([]time.Duration, o.Count)
	for i := range o.Count {
		due := start.Add(time.Duration(o.Seconds * float64(i) / float64(o.Count) * float64(time.Second)))
		time.Sleep(time.Until(due))
		group.Go(func() {
			chosen, approver := &p.flows[i*len(p.flows)/o.Count], dial(p.Port)
			defer approver.Close()
			approver.ask(chosen.approval).expect(200)
			select {
			case got := <-chosen.ended:
				latencies[i] = got.at.Sub(due)
				chosen.verify(got.body)
			case <-time.After(patience):
				log.Fatal("a decision never reached its poll")
			}
		})
	}
	group.Wait()
	return summarize(latencies, time.Since(start), cpuTime()-cpu)
}
