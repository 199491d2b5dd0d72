from tests.faults.drill import drill


async def test_a_mail_server_that_stalls_defers_or_hangs_up_loses_no_login(tmp_path):
    async with drill(tmp_path, send_email_timeout=2) as run:
        for misbehave in (run.smtp.stall, run.smtp.defer, run.smtp.hang_up):

            async def fault(misbehave=misbehave):
                misbehave()
                await run.felt()
                run.smtp.recover()

            fault.__name__ = misbehave.__name__
            await run.survives(fault)
