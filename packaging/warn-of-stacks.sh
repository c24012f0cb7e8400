stacks=$(grep -ls '^[^#]*pam_postern\.so' /etc/pam.d/* || true)
if [ -n "$stacks" ]; then
    cat >&2 <<END
postern: WARNING: these PAM stacks still name pam_postern.so:
$stacks
Their logins will fail. Remove those lines before you close this session.
END
fi
