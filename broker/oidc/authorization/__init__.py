"""/auth: `request` checks what is asked, `endpoint` gets a proof, `answers` sends the result."""
