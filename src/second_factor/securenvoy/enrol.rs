//! Soft-token enrolment.
