//! `STATUS:AUTH`: checking a passcode, and asking for an SMS.

use postern_protocol::Secret;
use tokio::time::Instant;

use super::{Gateway, Origin, Tally};
use crate::{
    limits::{Denied, Op},
    login::{Challenge, Event, Reason, Refusal, Session},
    second_factor::securenvoy::{Answer, Error},
    user_name::UserName,
};

impl Gateway {
    pub(super) async fn check_passcode(
        &self,
        user: &UserName,
        code: &Secret,
        session: Option<&Session>,
    ) -> Result<Event, Refusal> {
        let securenvoy = self.securenvoy()?;
        let check = async {
            let result = self
                .call(securenvoy.check(user.as_str(), code, session))
                .await;
            let tally = match &result {
                Ok(Answer::Yes) => Tally::Right,
                // A server that asks again after a wrong code must not mean endless
                // guesses. If it only wants a second code, the yes clears the count.
                Ok(Answer::Denied | Answer::Challenge(_)) => Tally::Wrong,
                Err(error) if error.went_nowhere() => Tally::NotSent,
                _ => Tally::Neither,
            };
            (tally, result)
        };
        event(
            self.counted(user, check).await?.value,
            Reason::WrongPasscode,
        )
    }

    pub(super) async fn send_sms(
        &self,
        user: &UserName,
        origin: &Origin,
    ) -> Result<Event, Refusal> {
        let securenvoy = self.securenvoy()?;
        match self.count(user, Op::Sms).await {
            Err(Denied::Pushes { .. }) => return Ok(Event::Withheld(Reason::PushLimit)),
            counted => counted?,
        };
        let message = self.parts.load().settings.message.render(user, origin);
        let began = Instant::now();
        let result = self
            .call(securenvoy.send_sms(user.as_str(), message.as_deref()))
            .await;
        match &result {
            Ok(Answer::Yes) if !self.trusts_approval(user, began.elapsed()) => {
                return Ok(Event::Challenged(Challenge::default()));
            }
            Ok(Answer::Yes) => drop(self.count(user, Op::Approved).await?),
            Err(error) if error.went_nowhere() => drop(self.count(user, Op::SmsRefund).await?),
            _ => {}
        }
        event(result, Reason::Denied)
    }

    async fn call(
        &self,
        call: impl Future<Output = Result<Answer, Error>>,
    ) -> Result<Answer, Error> {
        let _room = self
            .capacity
            .calls
            .try_acquire()
            .map_err(|_| Error::Overloaded)?;
        let began = Instant::now();
        let result = call.await;
        self.metrics.called("securenvoy", began.elapsed());
        result
    }
}

fn event(result: Result<Answer, Error>, if_denied: Reason) -> Result<Event, Refusal> {
    match result {
        Ok(Answer::Yes) => Ok(Event::PasscodeRight),
        Ok(Answer::Challenge(challenge)) => Ok(Event::Challenged(challenge)),
        Ok(Answer::Denied) => Err(if_denied.into()),
        Err(Error::Outage) => Ok(Event::Outage),
        Err(Error::Overloaded) => Err(Reason::Overloaded.because(Error::Overloaded)),
        Err(Error::BadValue) => Err(Reason::BadAnswer.because(Error::BadValue)),
        Err(error) => Err(Reason::BackendError.because(error)),
    }
}
