from django.urls import path

from authority.access.pages import sign_in

urlpatterns = [
    path("sign-in/", sign_in.sign_in, name="sign-in"),
    path("sign-in/code/", sign_in.code, name="sign-in-code"),
    path("sign-out/", sign_in.sign_out, name="sign-out"),
    path("account/", sign_in.sign_in, name="account"),
    path("users/", sign_in.sign_in, name="users"),
    path("api-tokens/", sign_in.sign_in, name="api-tokens"),
    path("audit/", sign_in.sign_in, name="audit"),
]
